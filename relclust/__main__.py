from relclust.fronts.cli import main

raise SystemExit(main())

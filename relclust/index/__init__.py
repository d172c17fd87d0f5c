"""Exact searches over the results of a join, without listing them.

`box_index.BoxIndex` is the way in. `shape` and `build` lay the rows out in the flat arrays of
`layout`. `searcher` then answers each search by boxes, by sums, or by both in turns:

* Boxes bound the score of all results in a box of coordinates (`bounds`). `walk` takes its boxes
  from a k-d tree for each key group, and `product_walk` from one tree for each bag.
* Sums use that a squared distance is a sum with one part from each bag (`parts`, `sums`). `scan`
  goes through the rows best first, and `mixtures` takes over where results are too many for that.

docs/architecture.md follows one search through the code, and docs/glossary.md has the words.
"""

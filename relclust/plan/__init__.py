"""From query text to relations, conditions, key classes and a join tree."""

"""k-center with outliers on a join: the certified search, and the methods of the paper.

The paper is "Clustering with Set Outliers and Applications in Relational Clustering", by
Surianarayanan, Kumar and Sintos.
"""

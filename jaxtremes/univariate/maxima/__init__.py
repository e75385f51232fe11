"""The generalized extreme value model of block maxima."""

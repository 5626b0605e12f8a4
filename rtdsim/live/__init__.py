"""The live page: a thin layer of Bokeh over the public functions."""

"""Files as people save them: text encodings, YAML and tables."""

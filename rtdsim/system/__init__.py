"""From a network to matrices and delays."""

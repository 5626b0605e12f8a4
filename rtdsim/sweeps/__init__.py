"""Many cases of one model: designs, metrics, execution and resuming."""

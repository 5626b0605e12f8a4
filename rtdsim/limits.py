"""Sizes past which input is refused. docs/model-file.md lists them for users."""

MODEL_FILE_BYTES = 32 * 2**20
TABLE_FILE_BYTES = 256 * 2**20
NESTING = 32
VALUES = 5_000_000  # in one model, with aliases expanded
EXPRESSION_CHARACTERS = 2_000
TIME_POINTS = 10_000_000
OUTPUT_VALUES = 250_000_000  # zones recorded times time points
STIMULUS_PIECES = 1_000_000  # polynomials standing for a sine, a formula or a function
FLOW_PIECES = 2_000_000  # points and rows of one schedule within a run, repeats included
IMPULSES = 2_000_000
STEPS = 5_000_000
SWEEP_VALUES = 10_000_000  # of one parameter: along an axis, in a table, or sampled
SWEEP_CASES = 1_000_000_000
SPECIES, REACTIONS = 100, 1_000
REACTING_TANKS = 1_000  # the n of one zone
INNER_DEPTH, INNER_MODELS = 20, 2_000
RUNS = 100  # in one fit
MEASURED_POINTS = 20_000

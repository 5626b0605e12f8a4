"""rtdsim's speed beside other tools. Run `python -m benchmarks [NAME...]` from a checkout."""

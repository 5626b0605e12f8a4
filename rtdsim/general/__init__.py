"""The general engine: transport while flows, volumes and decay change in time."""

"""What the user describes: values and units, zones, streams, and the flows that follow."""

"""D-Wave's cloud service, through Ocean's client."""

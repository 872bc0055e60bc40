"""Ten people's heads with known sources: the simulator of `make accuracy` and `make trust`."""

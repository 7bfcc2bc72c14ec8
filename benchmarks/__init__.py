"""Speed and accuracy beside other software: `make bench`, or `python -m benchmarks NAME`."""

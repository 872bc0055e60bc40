"""From a file to an output folder: what the command line and batch runs share."""

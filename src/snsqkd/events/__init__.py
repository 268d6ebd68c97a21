"""What happened: the event record, its tallies, the HDF5 file and the export formats."""

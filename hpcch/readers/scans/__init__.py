"""Height maps. scan_file.py picks the reader for a file."""

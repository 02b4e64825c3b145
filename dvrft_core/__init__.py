"""The mathematics and data of dvrft, free of sockets, processes and printing."""

"""What a given loop does: its verdict, on its links too, and its performance. Start at `scoring`."""

"""One person's exam: its steps, and the rules that decide its outcome."""

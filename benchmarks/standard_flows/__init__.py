"""What scoreboard.py runs: the pairs, the flows, the rows that combine them, and the scoring."""

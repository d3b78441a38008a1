"""Plays recordings through the agent, and decides their exams by its rules."""

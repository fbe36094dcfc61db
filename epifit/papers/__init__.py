"""The five papers, run again and set beside what they published."""

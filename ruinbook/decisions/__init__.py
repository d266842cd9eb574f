"""What to choose: retentions, strategies and dividend barriers."""

"""What each form of the command does."""

"""What the tests share: outside answers, mock inputs, and ways to run commands and ranks."""

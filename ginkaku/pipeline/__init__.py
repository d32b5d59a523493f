"""What all products share: how one is declared, what it is given, and how it is made and stored."""

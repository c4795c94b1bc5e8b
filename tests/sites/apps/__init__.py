"""Real applications, each set up in a scratch folder and served on loopback."""

"""What serves only programs written for earlier releases. Nothing new should use it."""

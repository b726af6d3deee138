"""From prices and holdings to estimates, accounts and orders."""

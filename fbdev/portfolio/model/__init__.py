"""A portfolio's terms: how they are checked and packed, and how an answer is certified."""

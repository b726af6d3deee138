"""The paper's five operators, and the two-resolvent splitting. Each limit adds a resolvent."""

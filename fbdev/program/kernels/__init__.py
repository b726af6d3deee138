"""The compiled solve of a program. `passes` is the loop, and the others are its parts."""

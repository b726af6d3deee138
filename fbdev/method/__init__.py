"""The paper's objects, for both engines: schemes, policies, a request and its solution."""

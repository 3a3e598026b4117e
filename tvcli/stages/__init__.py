"""Steps that go before and after any method. Each is a function that prepares the method and wraps it."""

"""Parts that several evolution strategies and local searches are built from."""

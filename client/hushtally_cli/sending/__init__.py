"""What `send` and `demo` need to report for many people, and to count none of them twice."""

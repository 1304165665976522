"""Whatever an ordinary program writes, as a solution. What is ambiguous is refused."""

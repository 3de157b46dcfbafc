"""What the demo, the benchmark and the scenario tests share: namespaces and processes."""

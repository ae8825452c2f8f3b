"""What can be proved or observed of a `Step`: order, positivity, conservation and step limits."""

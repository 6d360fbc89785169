"""One page for a whole run. Python formats the numbers, and the page's script lays them out."""

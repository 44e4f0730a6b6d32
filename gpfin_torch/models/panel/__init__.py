"""One GP for a whole panel: a lasting premium, each month's own shock, and uneven noise."""

"""The sources that correct the estimate. None of them imports another."""

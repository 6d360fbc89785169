"""The pulse as data, its noise, and the errors that follow from them."""

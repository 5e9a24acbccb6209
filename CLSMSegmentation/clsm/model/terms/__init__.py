"""The terms of the force for objects of any shape. Each file has one term, and begins with its formula."""

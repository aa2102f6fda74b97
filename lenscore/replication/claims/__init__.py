"""The paper's claims, in its order. The book's §5 says how its words became criteria."""

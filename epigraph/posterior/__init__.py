"""What is read from an answer: `infer`, its `Posterior`, sources, explanations and saving."""

"""From runs to tasks, with what each costs and asks for, and what is left to do."""

# One fold for each subject.
_target_: fecgml.experiments.splits.LeaveOneSubjectOut

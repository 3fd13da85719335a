"""What events to come will deliver, what can be promised of that, and whether to call one."""

from drsim.learners.outlook.daily_call import Budget, Call
from drsim.learners.outlook.learner import Outlook, predict_impacts
from drsim.learners.outlook.self_test import OutlookTest

__all__ = ["Budget", "Call", "Outlook", "OutlookTest", "predict_impacts"]

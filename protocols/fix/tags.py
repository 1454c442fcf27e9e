"""Tag numbers, spelt as FIX spells them: `message[tags.ClOrdID]`."""

from typing import Final

# Header and trailer
BeginString: Final = 8
BodyLength: Final = 9
CheckSum: Final = 10
MsgSeqNum: Final = 34
MsgType: Final = 35
PossDupFlag: Final = 43
SenderCompID: Final = 49
SenderSubID: Final = 50
SendingTime: Final = 52
TargetCompID: Final = 56
TargetSubID: Final = 57
PossResend: Final = 97
OnBehalfOfCompID: Final = 115
OnBehalfOfSubID: Final = 116
OrigSendingTime: Final = 122
DeliverToCompID: Final = 128
DeliverToSubID: Final = 129
SenderLocationID: Final = 142
TargetLocationID: Final = 143
OnBehalfOfLocationID: Final = 144
DeliverToLocationID: Final = 145

# Session messages and rejects
BeginSeqNo: Final = 7
EndSeqNo: Final = 16
NewSeqNo: Final = 36
RefSeqNum: Final = 45
Text: Final = 58
RawDataLength: Final = 95
RawData: Final = 96
EncryptMethod: Final = 98
HeartBtInt: Final = 108
TestReqID: Final = 112
GapFillFlag: Final = 123
ResetSeqNumFlag: Final = 141
EncodedTextLen: Final = 354
EncodedText: Final = 355
RefTagID: Final = 371
RefMsgType: Final = 372
SessionRejectReason: Final = 373
BusinessRejectRefID: Final = 379
BusinessRejectReason: Final = 380

# Orders in either market
Account: Final = 1
ClOrdID: Final = 11
ExecInst: Final = 18
OrderID: Final = 37
OrderQty: Final = 38
OrdType: Final = 40
OrigClOrdID: Final = 41
Price: Final = 44
Side: Final = 54
Symbol: Final = 55
TimeInForce: Final = 59
TransactTime: Final = 60
SymbolSfx: Final = 65
ExecBroker: Final = 76
OrderCapacity: Final = 528

# Equities orders
MinQty: Final = 110
MaxFloor: Final = 111
LocateReqd: Final = 114
ExpireTime: Final = 126
PegOffset: Final = 211
LocateAccount: Final = 5700
PurgeGroup: Final = 7699
SelfTradeProtection: Final = 7928
PriceSliding: Final = 7947
DisplayRange: Final = 8020
MinQtyExecType: Final = 9110
RoutingInst: Final = 9303
RoutingStrategy: Final = 9400
TradingCollarDollarValue: Final = 9478
DisplayIndicator: Final = 9479
RetailOrderIndicator: Final = 9481
AttributableIndicator: Final = 9482
CancelIfNotNBBOSetter: Final = 9483
CancelIfNotNBBOSetterWithSize: Final = 9485

# Options orders
OpenClose: Final = 77
ClientID: Final = 109
SecurityType: Final = 167
MaturityMonthYear: Final = 200
PutOrCall: Final = 201
StrikePrice: Final = 202
CoveredOrUncovered: Final = 203
CustomerOrFirm: Final = 204
MaturityDay: Final = 205
ClearingFirm: Final = 439
ClearingAccount: Final = 440
MaxPriceLevels: Final = 1090
RequestType: Final = 9300

# Reports
AvgPx: Final = 6
CumQty: Final = 14
ExecID: Final = 17
ExecTransType: Final = 20
LastPx: Final = 31
LastShares: Final = 32
OrdStatus: Final = 39
CxlRejReason: Final = 102
OrdRejReason: Final = 103
ExecType: Final = 150
LeavesQty: Final = 151
SecondaryOrderID: Final = 198
SecurityExchange: Final = 207
ContraBroker: Final = 375
ExecRestatementReason: Final = 378
NoContraBrokers: Final = 382
CxlRejResponseTo: Final = 434
TradeID: Final = 1003
DisplayQty: Final = 1138
ContraBrokerMPID: Final = 9375
NBBOIndicator: Final = 9484
OriginalOrderCapacity: Final = 9528
WorkingPrice: Final = 9690
TradeLiquidityIndicator: Final = 9730
AdditionalTradeLiquidityIndicator: Final = 9882

# Drop copies, busts and corrections
OrigTime: Final = 42
CFICode: Final = 461
OrigTradeID: Final = 1126
CorrectionType: Final = 9020
CorrectionNum: Final = 9021
OrigSession: Final = 9687
OrigCompID: Final = 9688

NAMES: Final[dict[int, str]] = {
    number: name for name, number in dict(globals()).items() if isinstance(number, int)
}

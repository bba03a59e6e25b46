"""Gu, Kelly and Xiu's characteristics."""

# The core paper's Table A.1. Its monthly characteristics have a lag of 1.
_BY_LAG = {
    1: "baspread beta betasq chmom dolvol idiovol ill indmom maxret mom12m mom1m mom36m mom6m "
    "mvel1 pricedelay retvol std_dolvol std_turn turn zerotrade",
    4: "aeavol cash chtx cinvest ear ms nincr roaq roavol roeq rsup stdacc stdcf",
    6: "absacc acc age agr bm bm_ia cashdebt cashpr cfp cfp_ia chatoia chcsho chempia chinv chpmia "
    "convind currat depr divi divo dy egr ep gma grcapx grltnoa herf hire invest lev lgr mve_ia "
    "operprof orgcap pchcapx_ia pchcurrat pchdepr pchgm_pchsale pchquick pchsale_pchinvt "
    "pchsale_pchrect pchsale_pchxsga pchsaleinv pctacc ps quick rd rd_mve rd_sale realestate roic "
    "salecash saleinv salerec secured securedind sgr sin sp tang tb",
}
PAPER_LAGS = {name: lag for lag, names in _BY_LAG.items() for name in names.split()}

* Holds the last lincom in the scalars sapc_b, sapc_se and sapc_df, perhaps with a suffix.
program define sapc_hold
    args suffix
    scalar sapc_b`suffix' = r(estimate)
    scalar sapc_se`suffix' = r(se)
    scalar sapc_df`suffix' = r(df)
    if !(sapc_se`suffix' > 0) | missing(sapc_se`suffix') {
        sapc_stop 459 "an effect has no standard error"
    }
end

* Keeps the last lincom as a quantity.
program define sapc_keep
    args measure arm visit subgroup scale test
    sapc_hold
    sapc_post `measure' "`arm'" "`visit'" "`subgroup'" `scale' `test'
end

* Keeps the held scalars as a quantity of this set and resample. `scale' is plain, ratio or share.
* `test' is directed, two_sided, untested (no p-value) or bare (nor the analysis's direction).
program define sapc_post
    args measure arm visit subgroup scale test
    sapc_key `measure' "`arm'" "`visit'" "`subgroup'" `scale' `test'
    frame post quantities ($sapc_quantity) ($sapc_set) ($sapc_draw) (sapc_b) (sapc_se) (sapc_df) (sapc_n)
end

* Numbers a quantity. Every set and resample must give the same ones.
program define sapc_key
    args measure arm visit subgroup scale test
    global sapc_quantity = $sapc_quantity + 1
    if $sapc_set == 1 & $sapc_draw == 0 {
        frame post keys ($sapc_quantity) ("`measure'") (ustrunescape("`arm'")) ("`visit'") ///
            (ustrunescape("`subgroup'")) ("`scale'") ("`test'")
    }
    frame keys: local same = measure[$sapc_quantity] == "`measure'" ///
        & subgroup[$sapc_quantity] == ustrunescape("`subgroup'")
    if !`same' {
        sapc_stop 459 "the sets do not give the same estimates, as a level is rare"
    }
end

* Keeps the last test, which is of the model's first `terms' coefficients.
program define sapc_wald
    args measure visit subgroup terms covariance
    scalar sapc_b = cond(missing(r(F)), r(chi2) / r(df), r(F))
    scalar sapc_se = r(df)
    scalar sapc_df = cond(missing(r(F)), ., r(df_r))
    if missing(sapc_b) | (!missing(r(F)) & missing(sapc_df)) {
        sapc_stop 459 "the joint test has no statistic or no degrees of freedom"
    }
    sapc_post `measure' "" "`visit'" "`subgroup'" wald bare
    if $sapc_draw == 0 {
        matrix sapc_Q = e(b)
        matrix sapc_Q = sapc_Q[1, 1..`terms']
        matrix sapc_W = e(`covariance')
        matrix sapc_W = sapc_W[1..`terms', 1..`terms']
        if $sapc_set > 1 {
            matrix sapc_Q = sapc_Q$sapc_quantity \ sapc_Q
            matrix sapc_W = sapc_W$sapc_quantity + sapc_W
        }
        matrix sapc_Q$sapc_quantity = sapc_Q
        matrix sapc_W$sapc_quantity = sapc_W
    }
end

* Keeps the likelihood-ratio test of the last fit against sapc_smaller and sapc_fewer.
program define sapc_likelihood_ratio
    args variances
    scalar sapc_se = e(df_m) - sapc_fewer + `variances'
    if e(ll) < sapc_smaller - 1e-4 {
        sapc_stop 430 "the larger model did not converge: the smaller fits better"
    }
    scalar sapc_b = max(0, 2 * (e(ll) - sapc_smaller)) / sapc_se
    scalar sapc_df = .
    sapc_post likelihood_ratio "" "" "" likelihood bare
end

* Keeps a function of the posterior draws as a quantity.
program define sapc_posterior
    args formula measure arm visit subgroup scale
    sapc_key `measure' "`arm'" "`visit'" "`subgroup'" `scale' untested
    frame draws {
        preserve
        quietly generate value = `formula'
        keep draw value
        generate quantity = $sapc_quantity
        generate set = $sapc_set
        generate n = sapc_n
        quietly save "$sapc_work/part.dta", replace
        restore
    }
    frame quantities: quietly append using "$sapc_work/part.dta"
end

* Barnard and Rubin's df, as sapc_df: `between' is the reciprocal of the between-set part.
program define sapc_small_sample
    args between share
    scalar sapc_df = 1 / (`between' + cond(missing(sapc_full), 0, ///
        (sapc_full + 3) / (sapc_full * (sapc_full + 1) * (1 - `share'))))
end

* Pools a test over the sets, by D1 with Reiter's df or by D2, and gives its p-value.
* mi estimate is not used, as it refuses mixed's small-sample df and a bootstrap within sets.
program define sapc_pool_test
    args quantity scale
    local m = $sapc_count
    quietly summarize value if quantity == `quantity' & draw == 0
    scalar sapc_b = r(mean)
    quietly summarize se if quantity == `quantity' & draw == 0
    local k = r(max)
    quietly summarize df if quantity == `quantity' & draw == 0
    scalar sapc_full = r(mean)
    scalar sapc_df = sapc_full
    if `m' > 1 & "`scale'" == "likelihood" {
        quietly generate _root = sqrt(value * se) if quantity == `quantity' & draw == 0
        quietly summarize _root
        scalar sapc_r = (1 + 1 / `m') * r(Var)
        drop _root
        scalar sapc_b = max(0, (sapc_b - (`m' + 1) / (`m' - 1) * sapc_r) / (1 + sapc_r))
        scalar sapc_df = cond(sapc_r > 1e-12, `k' ^ (-3 / `m') * (`m' - 1) * (1 + 1 / sapc_r) ^ 2, .)
    }
    else if `m' > 1 {
        matrix sapc_Q = sapc_Q`quantity'
        matrix sapc_mean = J(1, `m', 1 / `m') * sapc_Q
        matrix sapc_inverse = invsym(sapc_W`quantity' / `m')
        matrix sapc_W = sapc_inverse * (sapc_Q' * sapc_Q - `m' * sapc_mean' * sapc_mean)
        scalar sapc_r = max(0, (1 + 1 / `m') * trace(sapc_W) / (`m' - 1) / `k')
        matrix sapc_W = sapc_mean * sapc_inverse * sapc_mean'
        scalar sapc_b = trace(sapc_W) / `k' / (1 + sapc_r)
        local t = `k' * (`m' - 1)
        scalar sapc_a = sapc_r * `t' / (`t' - 2)
        scalar sapc_c1 = sapc_full * (sapc_full + 1) / (sapc_full + 3) - 2 * (1 + sapc_a)
        scalar sapc_c2 = sapc_c1 - 2 * (1 + sapc_a)
        if sapc_r < 1e-12 {
            sapc_small_sample 0 0
        }
        else if `k' == 1 | `t' <= 4 {
            sapc_small_sample "2 / (`t' * (1 + 1 / `k') * (1 + 1 / sapc_r) ^ 2)" "sapc_r / (1 + sapc_r)"
        }
        else if missing(sapc_c2) | sapc_c2 <= 0 {
            sapc_small_sample "1 / (4 + (`t' - 4) * (1 + 1 / sapc_a) ^ 2)" "sapc_r / (1 + sapc_r)"
        }
        else {
            scalar sapc_df = 4 + 1 / (1 / sapc_c2 + sapc_a ^ 2 / (`t' - 4) * ( ///
                sapc_c1 / ((1 + sapc_a) ^ 2 * sapc_c2) + 8 * sapc_c1 / ((1 + sapc_a) * sapc_c2 ^ 2) ///
                + 4 / ((1 + sapc_a) * sapc_c2) + 4 / (sapc_c1 * sapc_c2) ///
                + 16 * sapc_c1 / sapc_c2 ^ 3 + 8 / sapc_c2 ^ 2))
        }
    }
    scalar sapc_p = cond(sapc_df < 1e9, Ftail(`k', sapc_df, sapc_b), chi2tail(`k', `k' * sapc_b))
end

* Pools an estimate by Rubin's rules, with each set's bootstrap error if it has one.
* Posterior draws are taken together. sapc_draws says whether limits come from percentiles.
program define sapc_pool_estimate
    args quantity measure
    local m = $sapc_count
    quietly {
        count if quantity == `quantity' & draw == 0
        local is_posterior = r(N) == 0
        summarize value if quantity == `quantity' & draw > 0, detail
        local resampled = r(N) > 0
        scalar sapc_draws = `is_posterior' | (`resampled' & `m' == 1)
        if `is_posterior' {
            scalar sapc_b = cond("`measure'" == "proportion_mediated", r(p50), r(mean))
            scalar sapc_se = r(sd)
            scalar sapc_df = .
            exit
        }
        generate _variance = se ^ 2 if quantity == `quantity' & draw == 0
        if `resampled' {
            egen _sd = sd(cond(draw > 0, value, .)) if quantity == `quantity', by(set)
            replace _variance = _sd ^ 2 if quantity == `quantity' & draw == 0
            drop _sd
        }
        summarize _variance
        scalar sapc_se = sqrt(r(sum) / `m')
        drop _variance
        summarize df if quantity == `quantity' & draw == 0
        scalar sapc_full = cond(`resampled' | r(N) < `m', ., r(mean))
        scalar sapc_df = sapc_full
        summarize value if quantity == `quantity' & draw == 0
        assert r(N) == `m'
        scalar sapc_b = r(mean)
        if `m' > 1 & sapc_se > 0 {
            scalar sapc_r = (1 + 1 / `m') * r(Var)
            scalar sapc_se = sqrt(sapc_se ^ 2 + sapc_r)
            sapc_small_sample "(sapc_r / sapc_se ^ 2) ^ 2 / (`m' - 1)" "sapc_r / sapc_se ^ 2"
        }
    }
end

* The pooled estimate's limits and p-value against `null', on the scale that is shown.
program define sapc_limits
    args quantity scale alpha alternative null
    local tail = cond("`alternative'" == "two_sided", `alpha' / 2, `alpha')
    scalar sapc_reach = cond(sapc_df < 1e9, invttail(sapc_df, `tail'), -invnormal(`tail')) * sapc_se
    scalar sapc_lower = sapc_b - sapc_reach
    scalar sapc_upper = sapc_b + sapc_reach
    if "`scale'" == "share" {
        scalar sapc_reach = sapc_reach / (sapc_b * (1 - sapc_b))
        scalar sapc_lower = invlogit(logit(sapc_b) - sapc_reach)
        scalar sapc_upper = invlogit(logit(sapc_b) + sapc_reach)
    }
    scalar sapc_t = (sapc_b - (`null')) / sapc_se
    scalar sapc_less = cond(sapc_df < 1e9, ttail(sapc_df, -sapc_t), normal(sapc_t))
    scalar sapc_greater = cond(sapc_df < 1e9, ttail(sapc_df, sapc_t), normal(-sapc_t))
    if sapc_draws {
        local draws quantity == `quantity' & draw > 0
        _pctile value if `draws', percentiles(`=100 * `tail'' `=100 - 100 * `tail'') altdef
        scalar sapc_lower = r(r1)
        scalar sapc_upper = r(r2)
        quietly count if `draws'
        local total = r(N)
        quietly count if `draws' & value >= `null'
        scalar sapc_less = (1 + r(N)) / (1 + `total')
        quietly count if `draws' & value <= `null'
        scalar sapc_greater = (1 + r(N)) / (1 + `total')
    }
    scalar sapc_p = min(1, 2 * min(sapc_less, sapc_greater))
    if "`alternative'" == "less" {
        scalar sapc_p = sapc_less
        scalar sapc_lower = .
    }
    if "`alternative'" == "greater" {
        scalar sapc_p = sapc_greater
        scalar sapc_upper = .
    }
    scalar sapc_shown = sapc_b
    foreach name in shown lower upper {
        if "`scale'" == "ratio" {
            scalar sapc_`name' = exp(sapc_`name')
        }
    }
    if !(sapc_se > 0) {
        foreach name in se df lower upper p {
            scalar sapc_`name' = .
        }
    }
end

* Pools every quantity into the estimates. A `margin' adds the test of non-inferiority.
* With deltas, only the effects are kept, as points of the tipping grid.
program define sapc_report
    args alpha alternative margin control intervention
    frame keys: local quantities = _N
    forvalues quantity = 1/`quantities' {
        frame keys {
            local measure = measure[`quantity']
            local scale = scale[`quantity']
            local test = test[`quantity']
            local visit = visit[`quantity']
            scalar sapc_arm = arm[`quantity']
            scalar sapc_subgroup = subgroup[`quantity']
        }
        local is_effect = inlist("`measure'", "difference", "odds_ratio", "rate_ratio") ///
            & sapc_subgroup == ""
        local sides = cond(inlist("`test'", "directed", "untested"), "`alternative'", "two_sided")
        frame quantities {
            quietly summarize n if quantity == `quantity' & (draw == 0 | missing(se))
            scalar sapc_n = r(min)
            if r(max) > r(min) {
                sapc_stop 459 "the imputed sets do not analyse the same rows"
            }
            if inlist("`scale'", "wald", "likelihood") {
                sapc_pool_test `quantity' `scale'
                scalar sapc_shown = cond("`measure'" == "first_stage_f", sapc_b, .)
                foreach name in se lower upper {
                    scalar sapc_`name' = .
                }
            }
            else {
                sapc_pool_estimate `quantity' `measure'
                sapc_limits `quantity' `scale' `alpha' `sides' 0
                if inlist("`test'", "untested", "bare") {
                    scalar sapc_p = .
                }
            }
            if "`control'" == "" {
                local level = cond(`is_effect' & "`margin'" == "", `alpha', .)
                sapc_estimate `measure' "`visit'" `level'
            }
            if `is_effect' & "`margin'" != "" {
                sapc_limits `quantity' `scale' `alpha' `sides' "`margin'"
                if "`control'" == "" {
                    sapc_estimate non_inferiority "`visit'" `alpha'
                }
            }
        }
        if `is_effect' & "`control'" != "" {
            frame post tipping ("$sapc_analysis") ("$sapc_outcome") (sapc_arm) ("`visit'") ///
                (`control') (`intervention') (sapc_shown) (sapc_se) (sapc_df) (sapc_lower) ///
                (sapc_upper) (sapc_p) (cond(sapc_p < `alpha', "yes", "no"))
        }
    }
end

* A row that a family of tests may hold has its `level' of significance.
program define sapc_estimate
    args measure visit level
    frame post estimates ("$sapc_analysis") ("$sapc_outcome") (sapc_arm) ("`visit'") ///
        (sapc_subgroup) ("`measure'") (sapc_shown) (sapc_se) (sapc_df) (sapc_lower) (sapc_upper) ///
        (sapc_p) (.) (sapc_n) (`level')
end

* For a rule: the pooled p-value of the first test kept, as sapc_value.
program define sapc_first_test
    args scale
    if sapc_converged {
        frame quantities: sapc_pool_test 1 `scale'
        scalar sapc_value = sapc_p
        scalar sapc_seen = "p = " + string(sapc_p, "%6.4f")
    }
end

* For a rule: the share of sets in which the fit was singular, as sapc_value.
program define sapc_share_singular
    if sapc_converged {
        frame quantities: quietly summarize value
        scalar sapc_value = r(mean)
        scalar sapc_seen = "singular in " + string(r(sum)) + " of " + string(r(N)) + " sets"
    }
end

* Adjusts the p-values of the rows whose _step is set. A family with a failure gets none.
* Each is for comparing with its own analysis's level, so they are adjusted as shares of that.
program define sapc_adjust
    args method
    quietly {
        count if _step < . & measure == "failed"
        if r(N) == 0 {
            generate _order = _n
            count if _step < .
            local tests = r(N)
            if "`method'" == "fixed_sequence" {
                egen _p = max(p / level) if _step < ., by(_step)
                sort _step _order
            }
            else {
                generate _p = p / level if _step < .
                sort _p _order
                replace _p = _p * cond("`method'" == "holm", `tests' - _n + 1, `tests')
            }
            if "`method'" != "bonferroni" {
                replace _p = max(_p, _p[_n - 1]) if _step < .
            }
            replace p_adjusted = min(1, _p * level) if _step < .
            sort _order
            drop _order _p
        }
        drop _step
    }
end

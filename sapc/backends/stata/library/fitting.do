* Narrows _use to the rows that have all these variables, and counts their participants.
program define sapc_require
    foreach term of local 0 {
        local name = subinstr("`term'", "i.", "", 1)
        quietly replace _use = 0 if missing(`name')
    }
    quietly egen _first = tag(pid) if _use
    quietly count if _first
    scalar sapc_n = r(N)
    drop _first
    if sapc_n == 0 {
        sapc_stop 2000 "there is nobody to analyse"
    }
end

* Stops as a fit that did not converge, or only warns, that a parameter has no estimate.
program define sapc_unestimated
    args mode cause
    if "`mode'" == "stop" {
        sapc_stop 430 "`cause'"
    }
    sapc_warn "`cause'"
end

* Sets aside the rows of any covariate's level that has no events, or only events, as they add
* nothing to a fit. Then asserts that the other terms do not give any of the arm's `terms'.
program define sapc_prepare
    args family mode terms covariates
    local needed ""
    foreach name of local terms {
        sapc_is_needed `name'
        if r(N) {
            local needed `needed' `name'
        }
    }
    local code 459
    local again = "`family'" != "gaussian"
    while `again' {
        local again 0
        foreach term of local covariates {
            local name = subinstr("`term'", "i.", "", 1)
            quietly egen _level = tag(`name') if _use
            quietly count if _level
            local is_factor = "`name'" != "`term'" | r(N) == 2
            quietly egen _share = mean(outcome) if _use, by(`name')
            quietly generate _apart = `is_factor' & (_share == 0 | (_share == 1 & "`family'" == "binomial"))
            quietly count if _apart
            if r(N) {
                quietly levelsof `name' if _apart, local(levels)
                sapc_unestimated `mode' "separation: the outcome does not vary where `name' is `levels'"
                quietly replace _use = 0 if _apart
                local again 1
                local code 430
            }
            drop _level _share _apart
        }
    }
    local omitted 0
    if "`covariates'" != "" {
        quietly _rmcoll `covariates' if _use, expand
        local omitted = r(k_omitted)
    }
    quietly _rmcoll `covariates' `needed' if _use, expand
    if r(k_omitted) > `omitted' {
        sapc_stop `code' "an effect cannot be told from the covariates', or is not finite"
    }
end

* Leaves r(N) at 0 for the indicator of a level that nobody has, or a product of it.
program define sapc_is_needed
    args name
    local level : char `name'[level]
    if "`level'" == "" {
        local level 1
    }
    quietly count if _use & `level' != 0
end

* Finds the pairs of visits that nobody has together.
program define sapc_pairs
    args visits mode
    forvalues j = 2/`visits' {
        forvalues i = 1/`=`j' - 1' {
            quietly egen _both = total(_use & inlist(_step, `i', `j')), by(pid)
            quietly count if _both == 2
            if r(N) == 0 {
                sapc_unestimated `mode' "nobody has both visit `i' and visit `j' of this model"
            }
            drop _both
        }
    }
end

* Warns if an arm has under 20 clusters. Unequal ones count as fewer for `robust' errors, and
* those that hold several arms do not limit a model's own.
program define sapc_few_clusters
    args cluster kind rows
    if $sapc_set == 1 & $sapc_draw == 0 {
        preserve
        quietly {
            keep if _use & `rows'
            collapse (count) _size = pid, by(arm_code `cluster')
            egen _beside = max(arm_code == 0), by(`cluster')
            egen _share = mean(_beside), by(arm_code)
            summarize _share
            local is_limiting = "`kind'" == "robust" | r(min) < 0.2 | "`rows'" != "1"
            generate _square = _size ^ 2
            collapse (sum) _size = _size (sum) _square = _square, by(arm_code)
            count if _size ^ 2 / _square < 29.5
        }
        if `is_limiting' & r(N) {
            sapc_warn "an arm has too few clusters of `cluster': intervals are likely too narrow"
        }
        restore
    }
end

* Warns if counts vary clearly more than the last Poisson fit allows.
program define sapc_dispersion
    quietly {
        predict double _eta if _use, xb
        generate _square = (outcome - exp(_eta)) ^ 2 / exp(_eta)
        summarize _square
        local free = r(N) - e(df_m) - 1
        local squares = r(sum)
        drop _eta _square
    }
    if `squares' > 1.1 * `free' & chi2tail(`free', `squares') < 0.05 {
        sapc_warn "the counts vary more than the Poisson model allows; write se: robust"
    }
end

* Asserts that the fit used every row and converged. Unless it was `prepared', it may drop no
* term but the indicator of a level that nobody has, with its products.
program define sapc_fitted
    args kind
    quietly count if _use
    if e(N) != r(N) {
        sapc_stop 430 "the model left out rows, as it does under separation"
    }
    if e(converged) == 0 | (e(dif) > e(tol) & !missing(e(dif))) {
        sapc_stop 430 "the model did not converge"
    }
    if e(se_failed) == 1 & !inlist("`e(dfmethod)'", "", ".") {
        sapc_stop 430 "the variances have no standard errors, so there are no degrees of freedom"
    }
    if "`kind'" != "mixture" {
        matrix sapc_coefficients = e(b)
        local columns : colnames sapc_coefficients
        foreach column of local columns {
            if regexm("`column'", "^[0-9]*o[.]") {
                local name = substr("`column'", strpos("`column'", ".") + 1, .)
                sapc_is_needed `name'
                if r(N) & "`kind'" == "prepared" {
                    sapc_warn "`name' is constant or collinear among those analysed, and is left out"
                }
                else if r(N) {
                    sapc_stop 459 "`name' is constant or collinear among those analysed"
                }
            }
        }
    }
end

* Keeps who is in the analysis: for resampling, for tables and for the flow of participants.
* Every imputed set must have the same rows.
program define sapc_analysed
    if $sapc_draw == 0 {
        quietly generate _place = 100 * pid + wave if _use
        quietly summarize _place
        local rows = string(r(N), "%18.0f") + " " + string(r(sum), "%18.0f")
        drop _place
        if !inlist("$sapc_rows", "", "`rows'") {
            sapc_stop 459 "the imputed sets do not analyse the same rows, as some draws leave a derived value missing"
        }
        global sapc_rows `rows'
        quietly egen _analysed = max(_use), by(pid)
        if $sapc_set == 1 {
            preserve
            quietly keep if wave == 1
            keep pid _analysed
            quietly save "$sapc_work/${sapc_program}-${sapc_variable}.dta", replace
            restore
        }
    }
end

* The pooled SD within two arms, at one visit or at all; and their participants and clusters.
program define sapc_spread
    args arm wave cluster
    quietly {
        generate _rows = _use & inlist(arm_code, 0, `arm') & (wave == `wave' | missing(`wave'))
        egen _centre = mean(outcome) if _rows, by(arm_code wave)
        generate _square = (outcome - _centre) ^ 2
        egen _cell = tag(arm_code wave) if _rows
        egen _person = tag(pid) if _rows
        egen _cluster = tag(`cluster') if _rows
        count if _cell
        local cells = r(N)
        summarize _square
        scalar sapc_sd = sqrt(r(sum) / (r(N) - `cells'))
        count if _person
        scalar sapc_people = r(N)
        count if _cluster
        scalar sapc_size = sapc_people / r(N)
        drop _rows _centre _square _cell _person _cluster
    }
end

* Turns the held difference into Hedges' g (2007), for an ICC of sapc_rho.
program define sapc_hedges
    scalar sapc_free = sapc_people - 2 - 2 * (sapc_size - 1) * sapc_rho
    scalar sapc_factor = sqrt(sapc_free / (sapc_people - 2)) / sapc_sd
    scalar sapc_sd_df = sapc_free ^ 2 / ((sapc_people - 2) * (1 - sapc_rho) ^ 2 ///
        + (sapc_people - 2 * sapc_size) * sapc_rho * (sapc_size * sapc_rho + 2 * (1 - sapc_rho)))
    scalar sapc_b = sapc_b * sapc_factor
    scalar sapc_se = sqrt((sapc_se * sapc_factor) ^ 2 + sapc_b ^ 2 / (2 * sapc_sd_df))
end

* Mediation with Sobel's errors, from the held paths aK, b, directK and sumK (b plus direct).
program define sapc_paths
    args k arm visit subgroup
    scalar sapc_with = (sapc_se_sum`k' ^ 2 - sapc_se_b ^ 2 - sapc_se_direct`k' ^ 2) / 2
    scalar sapc_ab = sapc_b_a`k' * sapc_b_b
    scalar sapc_ab_variance = (sapc_b_b * sapc_se_a`k') ^ 2 + (sapc_b_a`k' * sapc_se_b) ^ 2
    scalar sapc_c = sapc_b_direct`k'
    scalar sapc_b = sapc_c
    scalar sapc_se = sapc_se_direct`k'
    scalar sapc_df = sapc_df_direct`k'
    sapc_post direct "`arm'" "`visit'" "`subgroup'" plain directed
    scalar sapc_df = .
    scalar sapc_b = sapc_ab
    scalar sapc_se = sqrt(sapc_ab_variance)
    sapc_post indirect "`arm'" "`visit'" "`subgroup'" plain directed
    scalar sapc_b = sapc_ab + sapc_c
    scalar sapc_se = sqrt(sapc_ab_variance + sapc_se_direct`k' ^ 2 + 2 * sapc_b_a`k' * sapc_with)
    sapc_post total "`arm'" "`visit'" "`subgroup'" plain directed
    scalar sapc_se = sqrt(sapc_c ^ 2 * sapc_ab_variance + (sapc_ab * sapc_se_direct`k') ^ 2 ///
        - 2 * sapc_c * sapc_ab * sapc_b_a`k' * sapc_with) / sapc_b ^ 2
    scalar sapc_b = sapc_ab / sapc_b
    sapc_post proportion_mediated "`arm'" "`visit'" "`subgroup'" plain bare
end

* The distinct quartiles of a moderator in the observed population, to six digits.
program define sapc_quartiles
    args name rows
    preserve
    sapc_load observed
    quietly summarize `name' if `rows', detail
    local values ""
    foreach share in 25 50 75 {
        local value = strtrim(string(real(string(r(p`share'), "%12.5e")), "%18.0g"))
        local value = regexr(regexr("`value'", "^[.]", "0."), "^-[.]", "-0.")
        local values `values' `value'
    }
    restore
    local values : list uniq values
    global sapc_values `values'
end

* Sets bayes_y and the standardised terms $sapc_z, with what the priors need.
program define sapc_standardise
    args response family terms
    quietly {
        capture drop bayes_*
        generate bayes_y = `response'
        summarize bayes_y if _use
        global sapc_centre = cond("`family'" == "gaussian", r(mean), 0)
        global sapc_unit = cond("`family'" == "gaussian", r(sd), 1)
        global sapc_variance = (2.5 * $sapc_unit) ^ 2
        global sapc_z ""
        local k = 0
        foreach term of local terms {
            local columns `term'
            if substr("`term'", 1, 2) == "i." {
                local name = substr("`term'", 3, .)
                levelsof `name' if _use, local(levels)
                gettoken first levels : levels
                local columns ""
                foreach level of local levels {
                    local columns `columns' `name'==`level'
                }
            }
            foreach column of local columns {
                local k = `k' + 1
                generate bayes_`k' = `column'
                summarize bayes_`k' if _use
                scalar sapc_spread`k' = r(sd)
                if r(sd) > 0 {
                    replace bayes_`k' = (bayes_`k' - r(mean)) / r(sd)
                    global sapc_z $sapc_z bayes_`k'
                }
            }
        }
    }
end

* Adds the draws of the first terms' coefficients to the frame `draws', under these names.
program define sapc_draws
    quietly count if _use
    if e(N) != r(N) | !(e(Rc_max) <= 1.2) {
        sapc_stop 430 "the sampler left out rows, or did not converge"
    }
    local columns `e(postvars)'
    local parameters `e(parnames)'
    preserve
    quietly {
        use "$sapc_work/chains.dta", clear
        expand _frequency
        sort _chain _index
        local k = 0
        foreach name of local 0 {
            local k = `k' + 1
            local parameter : word `k' of `parameters'
            local column : word `k' of `columns'
            assert "`parameter'" == "bayes_y:bayes_`k'"
            generate `name' = `column' / sapc_spread`k'
        }
        keep `0'
        generate draw = _n
        save "$sapc_work/part.dta", replace
        frame draws {
            if _N {
                merge 1:1 draw using "$sapc_work/part.dta", assert(match) nogenerate
            }
            else {
                use "$sapc_work/part.dta", clear
            }
        }
    }
    restore
end

* Tests one candidate predictor of _lost by likelihood ratio. `random' makes the model two-level.
program define sapc_screen
    args screen rule branch alpha terms candidate random
    sapc_require `terms' `candidate'
    scalar sapc_value = .
    scalar sapc_seen = "nothing is missing"
    quietly count if _use & _lost
    if r(N) {
        sapc_screen_fit "`terms'" "`random'"
        scalar sapc_smaller = e(ll)
        scalar sapc_fewer = e(df_m)
        sapc_screen_fit "`terms' `candidate'" "`random'"
        scalar sapc_value = chi2tail(e(df_m) - sapc_fewer, max(0, 2 * (e(ll) - sapc_smaller)))
        if missing(sapc_value) {
            sapc_stop 459 "the screen `screen' cannot test `candidate'"
        }
        scalar sapc_seen = "p = " + string(sapc_value, "%6.4f")
    }
    scalar sapc_holds = sapc_value < `alpha'
    sapc_decide "`screen'" "" "`rule'" "`branch'"
end

* With asis, glm keeps the rows that logit would drop under separation. If nobody returns after a missed
* visit, the two-level model's variance has no finite estimate, so it is held to at most 100.
program define sapc_screen_fit
    args terms random
    if "`random'" == "" {
        quietly glm _lost `terms' if _use, family(binomial) link(logit) asis
        exit
    }
    capture melogit _lost `terms' if _use, asis || pid:, intmethod(ghermite) intpoints(101) iterate(50)
    local bounded = _rc != 0
    if !`bounded' {
        local bounded = e(converged) == 0 | _b[/var(_cons[pid])] > 100
    }
    if `bounded' {
        constraint define 1 _b[/var(_cons[pid])] = 100
        quietly melogit _lost `terms' if _use, asis || pid:, intmethod(ghermite) intpoints(101) ///
            constraints(1)
    }
end

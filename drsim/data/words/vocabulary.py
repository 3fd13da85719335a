"""The words that mean something in a header, by concept, in some 25 languages.

Case and accents do not count. A word that ends in * is a stem, and is also found inside compounds
and inflected forms, the longest stem first. So is every word in Chinese, Japanese and Korean.
"""

VOCABULARY = {
    # Time
    "time": """time times timestamp stamp date dates datetime dt ts epoch unix utc gmt local
        when mtu ending beginning datum* zeit* uhrzeit* horodat* fecha* data horario tijd* tid
        tidpunkt* tidspunkt* dato klokke* aika* paivamaara* kuupaev* aeg algusaeg laiks laikas
        czas cas yyyymmdd yyyymmddhh instante idopont* ido tarih* zaman vrijeme dzien tanggal
        waktu ngay datumtijd horodatage orario timp vreme thoi ημερομην* дата время час 日時
        日付 時刻 時間 年月日 受渡日 日期 时间 일시 날짜 시간 일자 時点 时刻 日期時間""",
    "start": """start starts starting begin begins beginning from since hb von ab beginn*
        anfang* debut inicio inizio desde van fra fran alku* algus* od kezdet* baslang* inceput
        zacatek pocetak zacetek pradzia sakums poczatek dal начало початок від 開始 开始 시작""",
    "end": """end ends ending ended to until till stop finish he bis ende fin fim fine hasta tot
        eind* til slut slutt sluttid* loppu* lopp koniec konec vege bitis* sfarsit kraj pabaiga
        beigas конец кінець 終了 结束 종료""",
    "year": "year yr yyyy yy jahr annee an ano anno jaar ar vuosi aasta rok ev yil год 年 년",
    "month": """month mo mon mm monat mois mes mese maand manad maned kuukausi kk kuu miesiac
        mesic honap ay месяц 月 월""",
    "day": "day dy dd tag jour dia giorno dag paiva pv paev dzien den nap gun день 日",
    "day_of_year": "doy dayofyear",
    "hour": """hour hr hh he hb stunde heure hora ora uur time timme tunti klo tund godzina godz
        hodina valanda stunda sat saat horas uren stunden ωρα час година 時 时 시""",
    "minute": "minute min mi minuto minuut minut minuutti 分",
    "period": """period periods interval intervals slot block sp quarter periode periodo
        perioden intervall* intervalo perioda okres kwartier* viertelstund* 時刻コード コマ""",
    "duration": "duration length hours minutes seconds dauer duree duracion durata duur",
    "calendar": "week weekday dow weekend holiday season semester woche wochentag* semaine",
    "zone": "timezone tz zeitzone* fuseau tijdzone*",
    # When a row was written, rather than what time it is about.
    "bookkeeping": """updated update modified created inserted revision revised publish
        published issued issue retrieved download downloaded billing bill sunrise sunset run
        version""",
    # Loads
    "load": """load loads demand last lastgang* belastung* belasting* belastning* demanda carga
        carico fabbisogno* obciazen* zapotrzebowan* zatizen* terheles* kuorma* koormus* sarcina
        opterecenj* obremenit* apkrov* slodz* φορτιο* нагрузк* товар навантаж* 需要 負荷 负荷
        수요 부하 負載 负载""",
    "consumption": """usage use used consumption consumed consume verbrauch* consommat* conso
        consumo* consumi consum consumid* verbruik* forbruk* forbrug* kulutus* tarbimin*
        tarbitud paterin* suvartoj* zuzyci* spotreb* fogyaszt* poraba potrosnj* tuketim*
        suvartot* sunaudot* patere* felhaszn* konsumsi forbrukat* consomm* καταναλωσ* потреблен*
        споживан* расход консумац* 使用量 使用電力 消費 用电 用電 사용량 소비 用量 사용전력""",
    "energy": """energy power electricity electric electrical elec energie* energia energi
        energija strom* stroom* leistung* arbeit wirk puissance potencia potenza vermogen*
        effekt teho moc vykon elektri* electri* el sahko* energetic* teljesitmeny* putere snaga
        galia jauda enerji* энерги* мощност* ενεργει* енерг* 電力 电量 電量 功率 전력 电能 電能""",
    "import": """import imports imported importing delivered forward fwd offtake withdrawal
        withdrawn purchased purchase bought bezug* bezogen* soutir* prelev* preliev* importa*
        importe entrante inflow levering* geleverd* afname* uttag* uttak* osto ostettu pobor*
        pobran* odber* vetelez* prevzet* preuzet* compra cekis* netzbezug* nettuttak* kopt*
        kjop* kobt achat* achete* acquist* absorb* assorb* nakup* odjem* vasarol* gauta sanemt*
        εισαγ* απορροφ* прием* приём* 買電 购电 受電 順潮流 正向 수전""",
    "export": """outflow saliente predan* export exports exported exporting received returned
        return reverse rev feedin surplus excess sold injection injected einspeis* eingespeist*
        uberschuss* inject* inyec* injec* injet* immess* immission* vertid* excedent* exporta*
        teruglever* teruggelever* inmatning* innmating* myynti myyty oddan* oddawan* dodavk*
        betaplal* venta veris netzeinspeis* ruckspeis* rucklieferung* teruglev* utmatning* sald
        salda solgt salg vente vendu* vendut* cedut* prodej* prodaj* oddaj* visszataplal*
        patiekt* atiduot* nodot* muuk ret εξαγ* εγχυσ* отдач* віддач* 売電 逆潮流 上网 反向 역송""",
    "net": "net netto neto nette saldo balance netted bilans*",
    "production": """generation generated gen production produced solar pv photovoltaic yield
        inverter erzeug* ertrag* produk* produc* produz* prodott* producao generac* geracao
        opwek* tuotanto* tootmin* vyrob* termeles* uretim* solaire fotovolt* photovolt* nuclear
        nucleaire hydro hydraulique coal lignite fossil biomass* eolien* eolic* geothermal
        charbon fioul bioenerg* kohle* kernenergie* wasserkraft* windkraft* onshore offshore
        proizvod* pagamint* gamyb* razot* sarazot* aurinko* solcell* zonne* napelem* генерац*
        παραγωγ* выработк* 発電 发电 太陽光 발전 光伏 原子力 火力 水力 地熱 風力 バイオマス
        出力制御""",
    # Flows behind the meter, and between grids.
    "internal": """selfconsumption eigenverbrauch* direktverbrauch* autocons* discharge
        discharged discharging charged interchange residual* pumped pumpspeicher* soc 揚水
        連系線""",
    # What a meter within a site measures.
    "within": """sub appliance* circuit* socket* outlet* plug submeter* untermess* unterzahler*
        souscompt* device""",
    "battery": "battery batterie* bateria batteria accu storage speicher* 蓄電池",
    "grid": "grid mains main netz* reseau red rete rede nett nat verkko",
    "tariff": "tariff tariffs rate rates band tou tarif* tarief* taryf* fascia strefa",
    "register": """peak offpeak onpeak midpeak shoulder low high normal day night standard ht nt
        hochtarif* niedertarif* hp hc pleines creuses dal piek laag hoog normaal dag nacht tag
        jour nuit punta llano valle ponta cheia vazio paiva yo paev oo vt""",
    # Parts of a load that flow at the same time.
    "part": "phase fase controlled",
    "cumulative": """cumulative cumul* accumulated register odometer counter lifetime today
        zahlerstand* meterstand* stand matarstallning* malerstand* kumul* acumul* totalizer
        zahlwerk* malerstilling* mittarilukema* naidik* rodmen* stanje показани* 積算 累計 累计
        누적""",
    "total": """total totals subtotal sum overall aggregate all whole global summe gesamt*
        totaal totale totalt summa suma somme yhteensa kokku razem celkem osszes* toplam ukupno
        skupaj spolu viso kopa итого всего σύνολο συνολ* всього общо 合計 合计 합계 总计 總計""",
    "mean": """mean average avg ave tavg mittel* moyen* media medio gemiddeld* medel* keski*
        平均 평균""",
    "extreme": """max min maximum minimum maximal* minimal* maxim* minim* highest lowest hi tmax
        tmin std stdev upper lower ylin alin 最大 最小 最高 最低 최고 최저""",
    "forecast": """forecast forecasts forecasted fcst predicted prediction expected projected
        planned scheduled baseline budget prognos* prognoz* previs* prevu* prevista programada
        voorspel* ennuste* pronostic* predikc* predpov* napoved* elorejelz* tahmin* mtlf stlf
        прогноз* προβλεψ* 予測 予想 预测 예측""",
    "actual": """actual observed measured metered real realised realized ist reel* realis*
        gemessen* rzeczywist* 実績 实际""",
    "estimated": "estimated estimate imputed adjusted",
    "value": """value values val reading readings read amount quantity qty volume state result
        profile wert* messwert* menge* valeur* valor valore waarde* varde verdi vaerdi maengde
        mangd kvant* maara arvo kogus wartosc* hodnot* ertek* deger значени* 値 值""",
    # Prices
    "price": """price prices pricing lmp lbmp rrp spp mcp smp hoep pun pvpc spot elspot preis*
        prix precio* preco* prezz* prijs* prijz* pris priser spotpris* elpris* cmo pld pml hinta
        hind cena ceny kaina pret fiyat* cijena cene arak harga kainos prisen τιμη цена ціна
        цены 価格 単価 プライス 价格 电价 가격 電價 单价 단가""",
    "limit": """capacity installed available reserve margin limit contracted rated kapazitat*
        installiert* souscrite contratada 供給力 予備 容量""",
    "traded": "bid bids offered traded cleared matched handelsvolum* mcv 入札 約定",
    "component": "congestion perdidas cong loss losses mcc mlc mcl mce mghg component adder",
    "cost": """cost costs credit charge charges fee fees tax vat spend paid revenue currency
        kosten* betrag cout montant coste costo custo kostnad* koszt* kustannu* maksumus*
        naklad* koltseg* tutar* importo bedrag belopp belop стоимост* сумма 料金 金額 费用 电费
        요금""",
    # Weather
    "temperature": """temperature temp temps tmp tmpc tmpf tavg tmax tmin tair tamb tout drybulb
        celsius fahrenheit kelvin temperatur* temperatuur* lampotil* teplot* homersek* sicaklik*
        suhu θερμοκρασ* температур* 気温 温度 气温 氣溫 溫度 기온 온도""",
    "outdoor": """outdoor outside ambient air drybulb external exterior ext aussen* luft*
        buiten* exterieur* ute ude ulko* ilman aire powietrz* vzduch* воздух* 気温 气温 氣溫
        外気 기온""",
    "not_air": """dew dewpoint dwpf dwpc dwpt apparent feels feel feelslike wetbulb chill
        windchill humidex heatindex soil ground surface skin sea indoor inside room internal
        setpoint module panel cell device cpu supply flow taupunkt* innen* boden* raum* vorlauf*
        gefuhlt* binnen* dauwpunt* gevoels* rosee ressenti* interieur* rocio orvalho kastepiste*
        daggpunkt* 露点 地面 室内 이슬점 지면""",
    "weather": """humidity hum rh rhum relh wind windspeed wspd wdir spd gust speed pressure
        pres press precipitation precip prcp rain rainfall snow snowfall cloud clouds cloudcover
        visibility irradiance radiation insolation ghi dni dhi uv sunshine weather feucht*
        luftdruck* niederschlag* strahlung* straling* zonneschijn* windgeschw* windricht*
        humidit* pression pluie vent humedad presion viento lluvia precipita* radiac* umidade
        umidita pressao vento vochtig* neerslag* luchtdruk* fuktig* nederbord* nedbor* vind
        kosteus* tuulen wilgotn* cisnien* vlhkost* vlaznost* vlaga paratartal* nem ruzgar
        basinc* yagis* opad* wiatr* srazk* sademe* ilmanpaine* pilvi* niiskus* dregm* mitrum*
        lufttrykk* lufttryck* lufttryk* bewolk* nubosidad nebulosit* sun ws влажност* давлени*
        υγρασ* ветер ветра осадк* 湿度 気圧 降水 風速 風向 日射 日照 风速 气压 습도 기압 풍속
        강수""",
    "station": "station stations stn wmo icao estacion estacao stazione stacj* 地点 지점",
    # Neither load nor price nor temperature, whatever the unit.
    "never": """reactive kvar kvarh var varh mvar mvarh kva kvah mva apparent therm therms ccf
        mcf gallons litres liters emissions emission carbon intensity blind* schein* reactiv*
        reattiv* reativ* biern* jalov* induktiv* kapazitiv* inductiv* capacitiv* reaktiv*
        loisteho* meddo reaktif jalova aprt react реактив* 无功 無効 무효""",
    "gas": "gas gaz erdgas* aardgas* kaasu* plyn* fernwarme* fjarrvarme* ガス",
    # Not a load, unless the header has a unit of energy or power.
    "other": """voltage volt volts current amps ampere frequency factor pf cos latitude
        longitude lat lon lng elevation altitude water wasser* eau agua spannung* spanning*
        tension tensao percent percentage pct ratio share multiplier occupancy resolution""",
    "flag": """flag flags quality qual status validation validated valid type kind category
        source method note notes comment comments description remark remarks event events
        indicator dst count index row unnamed address zip postcode qualit* calidad kwaliteit*
        kvalitet* laatu tyyppi* statut estado tipo typ 品質 均質""",
    "unit": """unit units uom einheit* unite unidad* unidade unita eenheid enhet enhed yksikko*
        uhik jednost* jednotk* 単位 单位 단위""",
    "channel": """channel register direction flow suffix type kind variable parameter measure
        measurement metric item series obis kanal* richtung* richting* sens sentido rodzaj typ
        tipo""",
    "id": """id ids uid uuid guid identifier identifiant* number no nr num nbr code ref
        reference serial mprn mpan nmi esiid ptid ean cups prm pdl pod icp gsrn ppe malo nummer*
        numero tunnus* kod codigo codice 番号 编号 번호""",
    # Things that have a meter.
    "premises": """meter meters home homes house household dwelling flat apartment apt building
        site customer client consumer account premise premises office shop store school factory
        plant business feeder bus transformer substation zone region area zahler* haus haushalt*
        wohnung* gebaude* kunde compteur* maison logement contador casa vivienda contatore
        woning huis""",
    # These say nothing of whose reading it is.
    "filler": """in per of the for at and by on a de du des la le l d del di da der die im en i
        sur par half hourly daily active actif activ* attiv* ativa czynn* cinn* meter metering
        sensor entity our my raw gross brut ac inc incl general degrees degree deg kilowatt
        megawatt watt watts kwhs wh kwh mwh gwh w kw mw gw h k tenmw act 当日 万 エリア""",
}

# Whose rows they are, best first: a connection point outlasts the serial number of its meter.
METER_WORDS = (
    "mprn", "mpan", "nmi", "esiid", "ean", "cups", "prm", "pdl", "pod", "icp", "gsrn", "ppe",
    "meter", "zahler", "zahlpunkt", "compteur", "contador", "mittauspisteen", "household",
    "customer", "site", "building", "premise", "account", "zone", "node", "pnode", "region", "area",
    "hub", "location", "station", "stn", "name", "point", "entity", "id", "ptid", "serial",
)  # fmt: skip

# Turns of phrase and codes, as patterns on the lower-case header, with the words they stand for.
# The numbers are OBIS codes (IEC 62056-61): quantity, processing, tariff.
PHRASES = (
    (r"(?<![\d.])(?:1-\d+:)?1[._](?:8|29|5|4|9)[._]0(?:\*255)?(?!\d)", "import"),
    (r"(?<![\d.])(?:1-\d+:)?2[._](?:8|29|5|4|9)[._]0(?:\*255)?(?!\d)", "export"),
    (r"(?<![\d.])(?:1-\d+:)?1[._](?:8|29)[._]([1-9])(?!\d)", r"import tariff \1"),
    (r"(?<![\d.])(?:1-\d+:)?2[._](?:8|29)[._]([1-9])(?!\d)", r"export tariff \1"),
    (r"(?<![\d.])(?:1-\d+:)?[3-8][._](?:8|29|5)[._]\d(?!\d)", "reactive"),
    (r"(?<![a-z\d])(?:[ap]\+|\+[ap](?![a-z]))", "import"),
    (r"(?<![a-z\d])(?:[ap]-(?![a-z\d])|-[ap](?![a-z\d]))", "export"),
    (r"(?<![a-z\d])(?:[rq][ic]?[+-](?![a-z\d])|[+-][rq][ic]?(?![a-z]))", "reactive"),
    (r"(?:to|into)[ _](?:the[ _])?grid|fe+d[ _-]?in(?![a-z])|ins netz|vorku antud", "export"),
    (r"from[ _](?:the[ _])?grid|(?:vom|aus dem) netz|vorgust", "import"),
    (r"(?:surplus|excess)[ _]?generation|(?:solar|generation)[ _]export", "export"),
    # Spain's active energy, entering and leaving.
    (r"^ae(?=[ _(]+k?wh)", "import"),
    (r"^as(?=[ _(]+k?wh)", "export"),
    (r"locational (based )?marginal pric\w+", "lmp"),
    (r"(?<![a-z])mains[ _-]?([abc12])(?![a-z\d])", r"mains phase \1"),
    (r"current[ _](?=demand|load|power|usage|consumption|price|temp)", "actual"),
    (r"net[ _]generation", "generation"),
    (r"self[ _-]?(?:consum\w+|use)|(?:consumed|used) directly", "selfconsumption"),
    (r"(?:super[ _-]?)?(off|on|mid)[ _-]peak", r"\1peak"),
    (r"(dry|wet)[ _-]bulb", r"\1bulb"),
    (r"heat[ _]index", "heatindex"),
    (r"set[ _]point", "setpoint"),
    (r"natural[ _]gas", "gas"),
    (r"day[ _-]ahead", "dayahead"),
    (r"time[ _-]?of[ _-]?use", "tou"),
    (r"time[ _]zone", "timezone"),
    (r"day[ _]of[ _](?:the[ _])?year", "doy"),
    (r"day[ _]of[ _](?:the[ _])?week", "weekday"),
    (r"heures? (pleine|creuse)s?", r"\1s"),
    (r"wattage", "watts"),
    (r"(?<![a-z])co2\w*", "carbon"),
    (r"(?<![a-z])(?:t_?2m|air_?tc?|tt_tu|tre200\w\d)(?![a-z])", "air temperature"),
    (r"(?<![a-z\d])l([123])(?![a-z\d])", r"phase \1"),
    (r"(?<![a-z\d])\d+[ _-]?(?:min(?:ute)?s?|m)(?![a-z\d])|\d+分(?:間隔値)?", ""),
)

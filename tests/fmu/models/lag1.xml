<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="1.0" modelName="lag" modelIdentifier="lag" guid="{lag}"
    numberOfContinuousStates="1" numberOfEventIndicators="0">
  <ModelVariables>
    <ScalarVariable name="u" valueReference="0" causality="input"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="y" valueReference="1" causality="output"><Real/></ScalarVariable>
    <ScalarVariable name="minus_y" valueReference="1" alias="negatedAlias"><Real/></ScalarVariable>
    <ScalarVariable name="tau" valueReference="4" variability="parameter"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="fault" valueReference="6" variability="parameter"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="on" valueReference="0" causality="input" variability="discrete"><Boolean start="false"/></ScalarVariable>
  </ModelVariables>
  <!-- implementation -->
</fmiModelDescription>

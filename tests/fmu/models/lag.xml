<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="2.0" modelName="lag" guid="{lag}" generationTool="Vendor">
  <CoSimulation modelIdentifier="lag" canHandleVariableCommunicationStepSize="true"/>
  <UnitDefinitions>
    <Unit name="K"><BaseUnit K="1"/></Unit>
    <Unit name="W"><BaseUnit kg="1" m="2" s="-3"/></Unit>
    <Unit name="horses"><BaseUnit kg="1" m="2" s="-3" factor="735.5"/></Unit>
  </UnitDefinitions>
  <DefaultExperiment/>
  <ModelVariables>
    <ScalarVariable name="u" valueReference="0" causality="input"><Real start="0" unit="W"/></ScalarVariable>
    <ScalarVariable name="y" valueReference="1" causality="output"><Real unit="K"/></ScalarVariable>
    <ScalarVariable name="z" valueReference="2" causality="output"><Real unit="K" relativeQuantity="true"/></ScalarVariable>
    <ScalarVariable name="gain" valueReference="3" causality="parameter" variability="tunable"><Real start="1"/></ScalarVariable>
    <ScalarVariable name="tau" valueReference="4" causality="parameter" variability="fixed" description="Time constant"><Real start="1" min="-10" max="100"/></ScalarVariable>
    <ScalarVariable name="bias" valueReference="5" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="fault" valueReference="6" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="fault_time" valueReference="7" causality="parameter" variability="fixed"><Real start="0"/></ScalarVariable>
    <ScalarVariable name="steps" valueReference="8"><Real/></ScalarVariable>
    <ScalarVariable name="instances" valueReference="9"><Real/></ScalarVariable>
    <ScalarVariable name="clock" valueReference="10"><Real/></ScalarVariable>
    <ScalarVariable name="stop_time" valueReference="11"><Real/></ScalarVariable>
  </ModelVariables>
  <ModelStructure>
    <Outputs><Unknown index="2"/><Unknown index="3"/></Outputs>
    <InitialUnknowns><Unknown index="2"/><Unknown index="3"/></InitialUnknowns>
  </ModelStructure>
</fmiModelDescription>
